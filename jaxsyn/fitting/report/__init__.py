"""What a fit returns: estimates, intervals, the test of fit and the verdict."""
