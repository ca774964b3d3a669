"""The Kalman filter of the δ-method: from a model to its linearised steps, and on to a tape."""

from popdsl.inference.filters.kalman.filter import Gaussian, KalmanFilter

__all__ = ["Gaussian", "KalmanFilter"]
