"""`report`: findings about each model, the verdicts that follow, and the page that shows them."""
