"""Fitting a drive to exact dynamics, with adjoint gradients through the device's filter."""
