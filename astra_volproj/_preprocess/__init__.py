"""From stored frames to line integrals in a geometry that the data agree with."""
