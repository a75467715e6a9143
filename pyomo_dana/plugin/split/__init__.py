"""Assigns a model's variables to agents, and finds the rows that couple the agents.

Any split has the same optimum. These rules aim at the one that a modeller means:

1. The variables that a storage unit's rows link form one agent (`rows.stock_rows`).
2. The balances are the rows that set a demand and cover most costs (`rows.find_balances`).
3. A unit is named by the first index that varies within a balance (`units.find_units`).
4. Other rows merge their units, unless two are on one side of a balance (`merge.merge_units`).
5. A variable that is in no balance goes to the nearest unit (`merge.attach_to_nearest`).

The option `coupling` names the balances, and every other row then puts its variables in one agent.
"""
