"""From a table as people keep it to arms, outcomes and probabilities."""
