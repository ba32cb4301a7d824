# history.csv only.
name: csv
