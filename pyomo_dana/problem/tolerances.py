"""The constants that the optimality test, the screen and the methods share."""

# A balance is measured against its demand, or this share of what flows through it if that is
# more: a net demand of zero has no scale of its own.
FLOW_SHARE = 1e-2
# Where everything in a row or a cost is zero, this share of the part's typical size stands in.
FLOOR_SHARE = 1e-3
# What cancellation leaves of a sum that should be zero, relative to its terms: 45 float epsilons.
ROUNDING = 1e-14
# A residual within rounding counts this much towards the gap. Were it nothing, huge duals could
# hide any gap in their rounding.
ROUNDING_WEIGHT = 1e-3
# A limit this many times a part's largest output away, such as 1e20, only stands for "none".
NO_LIMIT_RATIO = 1e6
# A free variable, such as an angle, can drift to any size. In the test's scales it counts for at
# most this many times its part's largest demand or pinned output, so its drift forgives nothing.
DRIFT_RATIO = 30.0
# Where a cost's slope is taken for its slope at infinity. Its square is still a finite float.
NEAR_INFINITY = 1e30
