"""A region in the forms that other systems read."""
