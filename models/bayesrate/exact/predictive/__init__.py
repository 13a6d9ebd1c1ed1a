"""The law of next period's loss, and the judgement of when a premium is infinite."""
