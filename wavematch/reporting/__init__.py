"""The report: findings, figures and the page that holds them."""
