"""The constants that the optimality test, the screen and the methods share."""

# A balance's violation is relative to its demand, or to this fraction of the sum of its terms'
# magnitudes if that is larger: a net demand of zero gives no scale.
FLOW_SHARE = 1e-2
# If all terms of a row or a cost are zero, its scale is this fraction of the part's typical size.
FLOOR_SHARE = 1e-3
# The rounding error of a sum that should be zero, relative to its terms: 45 machine epsilons.
ROUNDING = 1e-14
# The weight in the gap of a residual at rounding level. With a weight of zero, huge duals could
# hide any gap in their rounding errors.
ROUNDING_WEIGHT = 1e-3
# A limit farther away than this many times a part's largest output, such as 1e20, means "none".
NO_LIMIT_RATIO = 1e6
# A free variable, such as an angle, can drift to any size. In the test's scales it is capped at
# this many times its part's largest demand or pinned output, so that drift cannot loosen the test.
DRIFT_RATIO = 30.0
# The point at which a cost's slope at infinity is evaluated. Its square is still a finite float.
NEAR_INFINITY = 1e30
