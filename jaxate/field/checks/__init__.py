"""What may be wrong with a log. A check that warns returns its sentence, or else None."""
