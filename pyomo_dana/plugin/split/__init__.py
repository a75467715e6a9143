"""Who owns which variable, which rows couple the owners, and who talks to whom.

Any split has the same optimum. These rules aim at the one that a modeller means:

1. A store's rows are its own: whatever they join is one agent (`rows.stock_rows`).
2. The balances are the rows that set a demand and cover most costs (`rows.find_balances`).
3. A unit is named by the first index that varies within a balance (`units.find_units`).
4. Other rows join their units, unless two would share a side of a balance (`merge.merge_units`).
5. What is in no balance goes to the nearest unit (`merge.host_guests`).

The option `coupling` names the balances, and then every other row joins its variables.
"""
