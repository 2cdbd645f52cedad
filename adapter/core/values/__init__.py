"""What every rule stands on: time, MW, codes, documents, refusals and the rulebook."""
