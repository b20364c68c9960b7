"""What `opanalysis serve` costs: CPU beside mtail, scrape time during a refit, and memory over a week."""
