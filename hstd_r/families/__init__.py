"""One class a family: its response, link, loss, score, R's call and words."""
