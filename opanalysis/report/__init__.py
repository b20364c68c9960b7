"""Results for people: the terminal, CSV and the HTML page. Nothing is computed here."""
