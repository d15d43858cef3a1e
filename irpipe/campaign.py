"""`irpipe campaign` from Python, under the name that the guide gives it."""

from irpipe.studies.campaign.report import CampaignReport, run_campaign

__all__ = ["CampaignReport", "run_campaign"]
