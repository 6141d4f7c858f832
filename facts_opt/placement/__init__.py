"""The solution matrix, its cost, and one module per search method."""
