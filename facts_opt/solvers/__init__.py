"""The optimal power flow: one problem, several solvers, and a lower bound."""
