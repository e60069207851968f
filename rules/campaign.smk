rule begin:
    """Mark the results that are out of date, before any is remade."""
    output:
        campaign.ticket,
        campaign.begun,
    retries: 0
    localrule: True
    run:
        campaign.begin()


rule campaign_page:
    """Once all is done: mark what failed, and list every observation and target."""
    input:
        campaign.all_done,
    output:
        campaign.concluded,
    retries: 0
    localrule: True
    run:
        campaign.conclude()
