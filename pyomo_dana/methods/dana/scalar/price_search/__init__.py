"""The exact finish for one balance: a Newton search on the price, with no barrier.

The supply curve is the total best response of the variables as a function of the price. A kink is a
breakpoint of that curve, and a jump is a discontinuity caused by a linear cost.
"""
