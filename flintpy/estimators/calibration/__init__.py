"""The sampler and the tests of a calibration, on plain arrays."""
