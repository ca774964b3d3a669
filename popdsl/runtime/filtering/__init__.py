"""The bootstrap particle filter, with a particle in each lane."""
