"""Drawing only: each function takes tables or arrays and an optional Axes, and returns the Axes.

Nothing here knows a fleet, a model or a result. Importing any of these modules loads matplotlib, which is
slow, so a result imports them inside its `.plot()`.
"""
