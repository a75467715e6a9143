"""The Dispatch result, with its warnings, its summary, and its exports to files, nets and Pyomo."""
