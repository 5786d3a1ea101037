"""What is concluded from a fit, as functions of it. Private."""
