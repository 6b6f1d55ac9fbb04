"""An OpenADR 3.1 VTN that sites poll. It only translates: the use cases are those of the rest of the API."""
