"""Models of the log density, fitted to the sampler's records. Diagnosis and controls share them.

Arrays of points are held one coordinate a row, (d, n), so that each step of a recurrence is one
long vector operation.
"""
