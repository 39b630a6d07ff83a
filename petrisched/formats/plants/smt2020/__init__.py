"""A wafer fab as a folder of tables, in the layout of the SMT2020 testbed."""
