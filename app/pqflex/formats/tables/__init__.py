"""CSV tables of DERs, states and forecasts, as spreadsheets save them."""
