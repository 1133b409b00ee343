"""The model workspace: reports and questions in, answers and changes out."""
