import { hashOf } from '../secrets.ts';

/** The look of the host, for apps that want to blend in. */
export const STYLE = {
  color_background: '#ffffff',
  color_error: '#b42318',
  color_highlight: '#c2410c',
  color_modal_backdrop: 'rgba(0, 0, 0, 0.5)',
  color_success: '#067647',
  color_text: '#1c1917',
  dim_border_radius: '8px',
  dim_font_size: '16px',
  dim_spacing_size: '16px',
  font_family_body: 'system-ui, sans-serif',
  font_family_heading: 'system-ui, sans-serif',
};

/** Apps cache a style by its URL, so the URL follows the content. */
export const STYLE_PATH = `/oauth2/style/${hashOf(JSON.stringify(STYLE)).slice(0, 12)}.json`;
