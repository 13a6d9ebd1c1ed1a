"""What is made of whole columns: factors, keys, sums, and a long table from a wide one."""
