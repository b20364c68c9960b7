"""The model that predicts from a set of equally likely queues, by formula."""
