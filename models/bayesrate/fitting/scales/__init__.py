"""Bonus-malus scales: levels, the rules that move a policy, and what each level should pay."""
