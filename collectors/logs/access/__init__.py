"""Access logs whose fields the operator chose: found from the lines, or from a format string."""
