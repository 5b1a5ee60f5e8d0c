"""From a table to a verdict: plan the directions, measure them, and judge the readings."""
