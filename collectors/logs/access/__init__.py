"""Access logs whose fields the operator chose: worked out from the lines, or from the server's format string."""
