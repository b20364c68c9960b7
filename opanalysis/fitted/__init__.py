"""Models that predict, and their saved form. No code here fits anything."""
