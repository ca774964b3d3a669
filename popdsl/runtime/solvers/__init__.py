"""The methods of continuous time, apart from any model."""
