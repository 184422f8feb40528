"""What stage two models, an outcome to a file. `outcomes.table.OUTCOMES` lists them."""
