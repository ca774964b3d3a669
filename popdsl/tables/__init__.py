"""The one reader of tables, as people keep them: text files, workbooks and data frames."""
