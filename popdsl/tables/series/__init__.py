"""Series in time, which a spec reads as inputs."""
