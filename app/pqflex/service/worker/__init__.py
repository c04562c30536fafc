"""The computing side: it takes jobs from the store, and puts their results there."""
