"""The long run away from an equilibrium: trajectories, and growth in a varying environment."""
