"""Record software that other people wrote, doing its own work on one core, under load on loopback."""
