"""Controls for indicators, from fields that were fitted for smooth functions.

Let a field φ have the control c, and the component τ along the gradient of an index t. For any
continuous g, the field g(t) φ has the control g′(t) τ + g(t) c. If g has a kink at a cut, g′ jumps
there, and that cancels the jump of the indicator of t ≤ cut.
"""
