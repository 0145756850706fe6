"""Methods in time. Each module has a `start`, which returns a `driver.Stepper` for a problem."""
