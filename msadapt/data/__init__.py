"""From patient files to checked sojourns and their windows."""
