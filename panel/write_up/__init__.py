"""The panel's part in writing up a result: its report, table and figure."""
