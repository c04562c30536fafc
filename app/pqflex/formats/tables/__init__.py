"""Tables of DERs, states and forecasts, as spreadsheets save them: CSV and xlsx."""
