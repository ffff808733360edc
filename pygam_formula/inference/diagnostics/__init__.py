"""Model checking: residuals, basis dimensions, concurvity and influence."""
