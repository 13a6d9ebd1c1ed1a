"""Is a derived formula right? It is compared with an independent calculation."""
