"""The Kalman filter's arithmetic. It reads a model from a tape, so one compile serves them all."""
