# The CAP 1.2 messages in out/alerts.
sender: null  # your organisation's address, as in floods@example.org. Until it is given, messages have the status Test
sender_name: null  # its name in words
instruction: null  # what people should do, in every warning
web: null  # the address at which they find more
exit_code: false  # end with the exit code 4 if a warning is new or raised
