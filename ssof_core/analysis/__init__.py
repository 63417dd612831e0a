"""What is made from the fitted orders."""
